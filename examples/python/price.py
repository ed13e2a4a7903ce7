"""A barrier, a basket and an error, through a generated client. In this folder:

openapi-python-client generate --path ../../docs/openapi.json --meta none --output-path client
python price.py http://127.0.0.1:8000
"""

import json
import sys
from pathlib import Path

from client import Client
from client.api.default import price, price_basket
from client.models import BasketRequest, PriceRequest, Problem

examples = Path(__file__).resolve().parents[1]
barrier = PriceRequest.from_dict(json.loads((examples / "barrier.json").read_text()))
basket = BasketRequest.from_dict(json.loads((examples / "basket.json").read_text()))

with Client(sys.argv[1]) as service:
    print(f"barrier {price.sync(client=service, body=barrier).price:.6f}")
    print(f"basket {price_basket.sync(client=service, body=basket).price:.2f}")
    barrier.model.volatility = 30
    if isinstance(problem := price.sync(client=service, body=barrier), Problem):
        print(problem.code, problem.errors[0].field)
