# Lints the API, and checks that it breaks no program written against release 0.1.0.
#
# The archive holds that release's .proto files, since a shallow clone lacks the commit. Never regenerate it.
. .ci/tools.sh
need_python proto buf-bin
buf lint proto
buf breaking proto --against 'tests/fixtures/proto-0.1.0.tar.gz#subdir=proto'
