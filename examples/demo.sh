#!/bin/sh
# What `make demo` runs, in a folder that has MovieLens's ratings.csv and movies.csv.
set -e

run() {
    printf '\n$ %s\n' "$*"
    "$@"
}

echo "Predicting the next film that each of 671 MovieLens users will rate."
options="--feedback implicit --horizon next"
run coreals fit ratings.csv $options -o model > fit.txt
head -n 3 fit.txt
run coreals recommend model --user 128 -n 3 --titles movies.csv
run coreals evaluate ratings.csv $options --split leave-last-out \
    --titles movies.csv --report "$PWD/report.html"
