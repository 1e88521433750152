import { flag, integer, listOf, oneOf, optional, parsed, path, type Section, setting, text, url } from './setting.ts';

const indexName = parsed('up to 200 of a-z, 0-9, "-", "_" and ".", starting with a letter or digit', (name) =>
  /^[a-z0-9][a-z0-9._-]{0,199}$/.test(name) ? name : undefined,
);

const awsRegion = parsed('an AWS region, such as eu-west-1', (name) =>
  /^[a-z]+(-[a-z]+)+-\d+$/.test(name) ? name : undefined,
);

export const opensearch = {
  title: 'OpenSearch',
  settings: {
    OPENSEARCH_URL: optional(listOf(url('http', 'https')), 'One node or several. Needs REDIS_URL.', { secret: true }),
    OPENSEARCH_USERNAME: optional(text, 'For basic authentication.'),
    OPENSEARCH_PASSWORD: optional(text, 'For basic authentication.', { secret: true }),
    OPENSEARCH_CA_FILE: optional(path, "A PEM file with the authority that signed the nodes' certificates."),
    OPENSEARCH_CERT_FILE: optional(path, 'A PEM file with the client certificate that Rookery shows to the nodes.'),
    OPENSEARCH_KEY_FILE: optional(path, "A PEM file with that certificate's private key, unencrypted."),
    OPENSEARCH_AWS_REGION: optional(awsRegion, 'Signs every request with AWS SigV4 for this region.'),
    OPENSEARCH_AWS_SERVICE: setting(oneOf('es', 'aoss'), 'es', 'The service name in an AWS signature.'),
    OPENSEARCH_INDEX: setting(indexName, 'rookery', 'Starts every index name, so that relays can share an OpenSearch.'),
    OPENSEARCH_SHARDS: setting(
      integer(1, 1024),
      1,
      'Primary shards. `start` and `migrate` raise the number while the relay serves. Only `migrate --shards` lowers it.',
    ),
    OPENSEARCH_REPLICAS: setting(
      integer(0, 16),
      0,
      'Further copies of each shard, on other nodes. `migrate` raises the number, and never lowers it.',
    ),
    WAIT_FOR_REFRESH: setting(
      flag,
      'false',
      'For over about 5,000 events a second. An OK waits up to two seconds, until OpenSearch shows the event, so validators need not follow every write. It turns their cache off. Set it on all workers.',
    ),
  },
} satisfies Section;
