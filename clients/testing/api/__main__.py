import json
import sys

from . import Api, Settings

print(Api(Settings(**json.loads(sys.argv[1] if sys.argv[1:] else "{}"))).url, flush=True)
sys.stdin.read()
