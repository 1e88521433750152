// Checks the Gateway API and KEDA resources in the manifests on stdin, and passes the built-in resources on to stdout.
// The argument is the folder in which manifests.sh has installed the schemas.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const SCHEMAS = {
  'gateway.networking.k8s.io/v1': 'gateway-api/_schemas/IoK8sSigsGatewayApiApisV1',
  'keda.sh/v1alpha1': 'keda/_schemas/ComGithubKedacoreKedaV2ApisKedaV1alpha1',
};
const modules = join(process.argv[2], 'node_modules');
const { parseAllDocuments, stringify } = createRequire(import.meta.url)(join(modules, 'yaml'));
const resources = parseAllDocuments(readFileSync(0, 'utf8')).map((document) => document.toJS());

/** The schemas allow any further field. So this notes every path, and strikes out those that the schema reads. */
function watch(value, path, unread) {
  if (typeof value !== 'object' || value === null) return value;
  const copy = Array.isArray(value) ? [] : {};
  for (const [key, field] of Object.entries(value)) {
    const inner = watch(field, `${path}/${key}`, unread.add(`${path}/${key}`));
    const get = () => {
      unread.delete(`${path}/${key}`);
      return inner;
    };
    Object.defineProperty(copy, key, { enumerable: true, get });
  }
  return copy;
}

const find = (kind, name) => resources.find((each) => each.kind === kind && each.metadata.name === name);

function brokenReferencesIn({ spec }) {
  const hasPort = ({ name, port }) => find('Service', name)?.spec.ports.some((each) => each.port === port);
  return [
    ...[spec.scaleTargetRef ?? []].flat().filter(({ name }) => !find('Deployment', name)),
    ...(spec.parentRefs ?? []).filter(({ name }) => !find('Gateway', name)),
    ...(spec.rules ?? []).flatMap(({ backendRefs = [] }) => backendRefs).filter((backend) => !hasPort(backend)),
  ];
}

for (const resource of resources) {
  const { apiVersion, kind, metadata } = resource;
  if (!SCHEMAS[apiVersion]) {
    console.log(`---\n${stringify(resource)}`);
    continue;
  }
  const { validate } = await import(
    pathToFileURL(join(modules, '@kubernetes-models', `${SCHEMAS[apiVersion]}${kind}.js`))
  );
  const unread = new Set();
  const problems = [
    ...(validate(watch(resource, '', unread)) ? [] : validate.errors).map(
      ({ instancePath, keyword, params }) => `${instancePath} fails "${keyword}": ${JSON.stringify(params)}`,
    ),
    ...[...unread].map((path) => `${path} is not in the schema`),
    ...brokenReferencesIn(resource).map((reference) => `${JSON.stringify(reference)} refers to nothing`),
  ];
  console.error(`${kind} ${metadata.name}: ${problems.join('; ') || 'valid'}`);
  if (problems.length > 0) process.exitCode = 1;
}
