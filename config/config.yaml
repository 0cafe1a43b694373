# README.md beside this file explains each key. Override one with: ./reproduce --config scale=quick
seed: 1
scale: paper
studies: null
data_dir: null
cattle_url: null
replicates: null
chunk_size: null
chunk_seconds: 60
anonymous: false
include_data: false
