#!/bin/sh
# A barrier, a basket and a book. FGT_PRICER_URL and FGT_PRICER_API_KEY say where, and with what key.
set -eu
cd "$(dirname "$0")"
post() {
    curl --silent --show-error --fail-with-body --noproxy 127.0.0.1 --retry 3 \
        --header "Authorization: Bearer ${FGT_PRICER_API_KEY:-}" --header "Content-Type: $2" \
        --data-binary "@$3" "${FGT_PRICER_URL:-http://127.0.0.1:8000}/v1/$1"
    echo
}
post price application/json barrier.json
post price/basket application/json basket.json
post batch/csv text/csv book.csv
