include "workspace.pxd"
include "status.pxd"
include "team.pxd"
include "watch.pxd"
