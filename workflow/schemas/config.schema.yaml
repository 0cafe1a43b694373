$schema: "https://json-schema.org/draft/2020-12/schema"
description: The workflow's configuration. config/README.md explains each key.
type: object
additionalProperties: false
properties:
  seed: { type: integer, minimum: 0, default: 1 }
  scale: { enum: [paper, quick], default: paper }
  studies: { type: [array, string, "null"], items: { type: string }, minItems: 1, default: null }
  data_dir: { type: [string, "null"], default: null }
  cattle_url: { type: [string, "null"], pattern: "^https?://", default: null }
  replicates: { type: [integer, "null"], minimum: 2, default: null }
  chunk_size: { type: [integer, "null"], minimum: 1, default: null }
  chunk_seconds: { type: number, exclusiveMinimum: 0, default: 60 }
  anonymous: { type: boolean, default: false }
  include_data: { type: boolean, default: false }
