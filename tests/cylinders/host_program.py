"""Somebody's program, whose first solves run in threads. It prints what they leave behind."""

import gc
import json
import logging
import sys
from concurrent.futures import ThreadPoolExecutor

import tfm_sppy

METHODS = ["wheel", "ef", "wheel", "ef", "lshaped", "wheel"]

instance = tfm_sppy.read_instance(sys.argv[1])
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(len(METHODS)) as threads:
    results = list(threads.map(lambda method: tfm_sppy.solve(instance, method), METHODS))

left = {
    "costs": [result.upper_bound for result in results],
    "root handlers": len(logging.root.handlers),
    "collector runs": gc.isenabled(),
}
print(json.dumps(left))
sys.modules["mpisppy"].global_toc("the host's own line")
