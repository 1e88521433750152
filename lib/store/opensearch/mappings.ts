import { SEARCH_FORMAT } from '../../search/document.ts';

/** Format 1 keeps an event's JSON only in the source. Format 2 has it in doc values too, which load much faster. */
export type Format = 1 | 2;

/** Raise it with any change to the mappings, or to how keys and terms are derived. */
export const FORMAT: Format = 2;
/** The state index has not changed since format 1. */
export const STATE_FORMAT: Format = 1;

export const MAX_RESULT_WINDOW = 1_000_000;

export interface IndexDefinition {
  settings: { number_of_shards: number } & Record<string, unknown>;
  mappings: object;
}

const term = { type: 'keyword', doc_values: false };
const sortableTerm = { type: 'keyword' };
/** It can be read from a hit, but not searched for. */
const column = { type: 'keyword', index: false };
/** Terms that the relay has made itself, joined by spaces. One string is indexed faster than an array of keywords. */
const termList = { type: 'text', analyzer: 'whitespace', index_options: 'docs', norms: false };

const binary = { type: 'binary', doc_values: true };

function define(
  format: Format,
  shards: number,
  replicas: number,
  settings: object,
  properties: object,
): IndexDefinition {
  return {
    settings: {
      number_of_shards: shards,
      number_of_replicas: replicas,
      // The promises rest on these, so no template or cluster default may decide them.
      'translog.durability': 'request',
      'replication.type': 'DOCUMENT',
      // The store refreshes when it needs to. A set interval also keeps shards from going search-idle.
      refresh_interval: '30s',
      max_result_window: MAX_RESULT_WINDOW,
      max_terms_count: 2 ** 31 - 1,
      ...settings,
    },
    // Fields that are not listed stay in the source, unindexed.
    mappings: { _meta: { rookery_format: format, search_format: SEARCH_FORMAT }, dynamic: false, properties },
  };
}

export function eventsDefinition(shards: number, replicas: number): IndexDefinition {
  return define(
    FORMAT,
    shards,
    replicas,
    {
      'sort.field': ['created_at', 'id_start', 'id'],
      'sort.order': ['desc', 'asc', 'asc'],
      // A search has a cost for each segment, and a replaced follow list takes room until its segment is merged.
      'merge.policy.floor_segment': '16mb',
      'merge.policy.segments_per_tier': 5,
      'merge.policy.deletes_pct_allowed': 10,
      // Otherwise a small write helps a refresh to flush someone else's huge event, and waits for that.
      'check_pending_flush.enabled': false,
      // Every new event is first looked up in every segment. A Bloom filter answers most of those.
      'optimize_doc_id_lookup.fuzzy_set.enabled': true,
      'optimize_doc_id_lookup.fuzzy_set.false_positive_probability': 0.02,
    },
    {
      id: sortableTerm,
      id_start: { type: 'long', index: false },
      pubkey: sortableTerm,
      kind: term,
      created_at: { type: 'long' },
      tags: termList,
      expires_at: { type: 'long' },
      bytes: binary,
      medium_bytes: binary,
      large_bytes: binary,
      size: { type: 'integer', index: false },
      tokens: { type: 'text', analyzer: 'whitespace', norms: false },
      address_key: column,
      tombstone_key: sortableTerm,
      vacant: { type: 'boolean', doc_values: false },
      targets: termList,
      votes: column,
      zap_sender: term,
      scores: {
        properties: {
          engagers: { type: 'long' },
          hot: { type: 'double' },
          rising: { type: 'long' },
          zaps: { type: 'double' },
          controversial: { type: 'double' },
          written_seq: { type: 'long' },
          counted_to: { type: 'keyword', index: false, doc_values: false },
        },
      },
    },
  );
}

export function stateDefinition(replicas: number): IndexDefinition {
  return define(STATE_FORMAT, 1, replicas, {}, { collection: sortableTerm, key: sortableTerm });
}
