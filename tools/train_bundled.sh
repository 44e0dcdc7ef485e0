#!/usr/bin/env bash
# Make the bundled models in WORK/model. After a kill, the same command goes on where it stopped.
#
#   tools/train_bundled.sh SHARED WORK [STAGE...]
#
# SHARED holds data/ and text/; see docs/benchmarks.md. The stages are those of ALL_STAGES.
# START names the model that the networks go on from; set it to nothing to start afresh.
# SEGMENTER_STEPS, RECOGNIZER_STEPS, TAGGER_STEPS and ROLES_STEPS are the budgets.
# FLAGS go to every training, as in FLAGS="--threads 1".
set -euo pipefail
ALL_STAGES=(fonts lines segmenter recognizer languages tuning tagger roles)
usage="usage: train_bundled.sh SHARED WORK [STAGE...], of: ${ALL_STAGES[*]}"
shared=$(realpath "${1:?$usage}") work=$(realpath -m "${2:?$usage}")
shift 2
tools=$(dirname "$(realpath "$0")") data=$shared/data model=$work/model
start=${START-default}
read -ra flags <<<"${FLAGS-}"

inkbeam() { "${PYTHON:-python}" -m inkbeam "$@"; }
train() { inkbeam train "$@" -o "$model" "${flags[@]}"; }
from=(${start:+--from "$start" --rate 0.002})

synthesis=(--fonts "$work/fonts")
for text in "$shared"/text/novels-*.txt.gz; do synthesis+=(--text "$text"); done
for names in "$data"/lexicons/*{names,places}.txt; do synthesis+=(--names "$names"); done

fonts() { "$tools/fetch_fonts.sh" "$work/fonts"; }

lines() {
    rm -rf "$work/lines"
    inkbeam train lines "$data"/{htr,hands,print,lines} -o "$work/lines" "${synthesis[@]}" \
        --megabytes "${PACK_MEGABYTES:-256}"
}

segmenter() {
    # The lines of the first two run across columns and gaps.
    local weights=(bronod=0 print-art=0 cremma-19=2.5 hooker=1.3 'testaments-*=2' 'lectaurep-*=1.5'
        timeus=1.3 'stanford-*=1.5' 'print-*=0.6' ehri=0.6 tapus=0.6)
    train segmenter "$data"/{htr,hands,print} "${from[@]}" "${synthesis[@]}" \
        --steps "${SEGMENTER_STEPS:-6000}" "${weights[@]/#/--weight=}"
}

recognizer() {
    # Print is learnt quickly, so most of the time goes to hands. With more weight than this,
    # the small collections are learnt by heart.
    local weights=(hooker=2.2 cremma-19=2.2 'testaments-*=2.4' timeus=1.4 'lectaurep-*=2.2'
        htromance-fr=1.3 transcriboquest=1.2 'stanford-*=1.2'
        ehri=0.25 tapus=0.3 'print-*=0.25' archiscribe=0.25 dhsd=0.3 ijsberg=0.45)
    train recognizer "$work/lines" --recipe broad "${from[@]}" \
        --steps "${RECOGNIZER_STEPS:-16000}" "${weights[@]/#/--weight=}"
}

language() { # NAME SIZE TEXT..., with further text in `related`
    inkbeam lm "${@:3}" "${related[@]/#/--related=}" --background "$shared/text/novels-$1.txt.gz" \
        --language "$1" --size "$2" --model "$model" -o "$model/lm/$1"
}

languages() {
    local related=("$data"/hands/{cremma-18,htromance-fr,fondue-fr-18,bronod}/train
        "$data"/hands/transcriboquest/train/{pdlc,flaubert,Leibniz}*.xml
        "$data"/print/{tapus,print-fr-18}/train "$data"/print/print-art/train/french*.xml
        "$data"/ner/directories-fr/train.conll)
    language fr 2.2 "$data"/htr/{cremma-19,lectaurep-repertoires,testaments-poilus,timeus}/train \
        "$data"/ner/poilus-fr/train.conll
    related=("$data"/{hands/stanford-memorials,print/print-en}/train
        "$data"/print/ehri/train/english*.xml)
    language en 1.3 "$data"/htr/hooker/train
    related=("$data"/lines/{dhsd,archiscribe}/train "$data"/print/{ehri,print-art}/train/german*.xml)
    language de 1.1 "$data"/{hands/fondue-de-18,lines/swiss-council}/train
}

tuning() {
    local dev=("$data"/{htr,hands,print}/*/dev)
    inkbeam run "${dev[@]}" -o "$work/given" --model "$model" --refresh --lines-from-xml
    inkbeam tune "$work/given" "${dev[@]/#/--truth=}" --model "$model" -o "$model/tuning.json"
    inkbeam run "${dev[@]}" -o "$work/found" --model "$model" --refresh
    inkbeam tune "$work/found" "${dev[@]/#/--truth=}" --model "$model" -o "$model/tuning.json" \
        --confidence-only
}

tagger() {
    "${PYTHON:-python}" "$tools/tagger_inputs.py" "$shared" "$work/inputs"
    "${PYTHON:-python}" "$tools/label_entities.py" "$shared" "$work/labelled"
    train tagger "$data/ner" "$work/labelled" --steps "${TAGGER_STEPS:-8400}" \
        --vectors "$work/inputs/vectors.txt" --gazetteer "$work/inputs/gazetteers" \
        --confusions "$work/given" --truth "$data/htr"
}

# Writes WORK/roles, whose tagger.* go to inkbeam/models/roles.
roles() {
    "${PYTHON:-python}" "$tools/label_roles.py" "$shared" "$work/role-inputs"
    inkbeam train tagger "$work/role-inputs/corpora" --gazetteer "$work/role-inputs/gazetteers" \
        --steps "${ROLES_STEPS:-2800}" --noise 0.65 -o "$work/roles" "${flags[@]}"
}

(($#)) || set -- "${ALL_STAGES[@]}"
for stage; do
    [[ " ${ALL_STAGES[*]} " == *" $stage "* ]] || { echo "$usage" >&2 && exit 2; }
done
mkdir -p "$work/done"
for stage; do
    if [[ -e $work/done/$stage ]]; then
        echo "$stage: done already; delete $work/done/$stage to do it again"
    else
        "$stage"
        touch "$work/done/$stage"
    fi
done
