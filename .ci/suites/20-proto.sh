# Lints the API.
. .ci/tools.sh
need_python proto buf-bin
buf lint proto
