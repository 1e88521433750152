import { render, type VNode } from 'preact';
import { boot, publicUrl, root } from '../../../lib/web/boot.ts';
import { formatBytes, formatNumber } from '../../../lib/web/format.ts';
import { Card, CopyButton, RelayIcon } from '../../../lib/web/parts.tsx';
import { Browse } from './browse.tsx';

const NIP_NAMES: Record<number, string> = {
  1: 'Protocol',
  9: 'Deletion',
  11: 'Relay information',
  13: 'Proof of work',
  40: 'Expiration',
  42: 'Sign-in',
  43: 'Membership',
  45: 'Counts',
  50: 'Search',
  59: 'Gift wraps',
  62: 'Vanish',
  67: 'EOSE hints',
  70: 'Protected events',
  77: 'Sync',
  86: 'Management',
  98: 'HTTP auth',
};

const LIMITS: [field: string, label: string, format: (value: number) => string][] = [
  ['max_message_length', 'Message size', formatBytes],
  ['max_event_tags', 'Tags in an event', formatNumber],
  ['max_subscriptions', 'Open subscriptions', formatNumber],
  ['max_filters', 'Filters in a request', formatNumber],
  ['max_limit', 'Events for a filter', formatNumber],
  ['created_at_upper_limit', 'Dated ahead by', (seconds) => `${formatNumber(seconds / 60)} min`],
  ['min_pow_difficulty', 'Proof of work', (bits) => `${bits} bits`],
];

function Joining(): VNode {
  const { membersOnly, contact, limits } = boot;
  return (
    <Card title="How to join">
      <p>
        {membersOnly
          ? 'This relay is for members. Ask the operator for an invite code, then enter it in a Nostr client that supports relay invites (NIP-43).'
          : limits.restricted_writes
            ? 'This relay limits who may post, or what. Send the operator your npub and ask for access.'
            : 'Add this relay to your Nostr client.'}
      </p>
      {boot.readsNeedAuth && <p>Your client has to sign in to the relay (NIP-42) before it can read.</p>}
      {contact && <p>Contact: {contact.replace(/^mailto:/, '')}</p>}
    </Card>
  );
}

function FrontPage(): VNode {
  const { limits } = boot;
  const isRestricted = boot.membersOnly || boot.readsNeedAuth || Boolean(limits.restricted_writes);
  return (
    <>
      <header class="hero">
        <RelayIcon />
        <h1 dir="auto">{boot.name}</h1>
        <p dir="auto">{boot.description}</p>
        <div class="address">
          <code>{publicUrl}</code>
          <CopyButton text={publicUrl}>Copy</CopyButton>
        </div>
        <small>Add this address to the relays in your Nostr client.</small>
      </header>
      <main class={boot.browsing ? 'front' : 'front narrow'}>
        {boot.browsing && <Browse />}
        <aside class={isRestricted ? 'stack leading' : 'stack'}>
          {isRestricted && <Joining />}
          <Card title="Supported NIPs">
            <ul class="tags">
              {boot.nips.map((nip) => (
                <li key={nip} class="tag">
                  <b>{String(nip).padStart(2, '0')}</b> {NIP_NAMES[nip]}
                </li>
              ))}
            </ul>
          </Card>
          <Card title="Limits">
            <dl>
              {LIMITS.filter(([field]) => limits[field]).map(([field, label, format]) => (
                <div key={field}>
                  <dt>{label}</dt>
                  <dd>{format(Number(limits[field]))}</dd>
                </div>
              ))}
            </dl>
          </Card>
        </aside>
      </main>
      <footer>
        Rookery {boot.version} · {boot.contact && `${boot.contact.replace(/^mailto:/, '')} · `}
        <a href={`${boot.base}/admin`}>Operator console</a>
      </footer>
    </>
  );
}

render(<FrontPage />, root);
