"""Tables, which are read in two steps: a schema is guessed, and the typed reader applies it.

    source -> Sheet -> Table -> guess_schema -> Schema -> read_fields -> values -> record

``delimited``, ``workbook`` and ``frames`` give a ``Sheet`` of cells. ``heading`` finds
the header in it, and ``Table`` holds the columns below. ``guess`` chooses the layout, whose module
gives each column a role and a type, with the help of ``Roles``. The result is a ``Schema``.
``reader`` turns cells into values as the schema says, the layout's ``build`` makes the record from
those, and ``unused`` accounts for every column that got no role.

To add a layout, write its ``guess`` and ``build``, call the first from ``guess.guess_schema``, and
list the second in ``loading._BUILDERS``. A new way to write a value is one type in ``reader``.
"""
