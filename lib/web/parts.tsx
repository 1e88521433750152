// Pieces that both pages use. Strangers' text only ever becomes a text node.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { NostrEvent } from '../nostr/event.ts';
import { boot } from './boot.ts';
import { encodeKey, formatRelative, shorten } from './format.ts';
import type { Loaded } from './hooks.ts';

const MAX_SHOWN_CHARACTERS = 600;

export function RelayIcon(): VNode {
  const [hasIcon, setHasIcon] = useState(boot.hasIcon);
  const source = `${boot.base}/assets/${hasIcon ? 'icon' : 'logo.svg'}`;
  return <img class="icon" src={source} alt="" onError={() => setHasIcon(false)} />;
}

export function Card({ title, children }: { title: string; children: ComponentChildren }): VNode {
  return (
    <section class="card" aria-label={title}>
      <h2>{title}</h2>
      {children}
    </section>
  );
}

export function Empty({ children }: { children: ComponentChildren }): VNode {
  return <p class="empty">{children}</p>;
}

export function Problem({ children }: { children: ComponentChildren }): VNode | null {
  return children ? (
    <p class="problem" role="alert">
      {children}
    </p>
  ) : null;
}

/** Shows the loading and error states, and the last good value under an error. */
export function WhenLoaded<T>({
  loaded,
  children,
}: {
  loaded: Loaded<T>;
  children(value: T): ComponentChildren;
}): VNode {
  const { value, error, reload } = loaded;
  return (
    <>
      {error && (
        <Problem>
          {error}{' '}
          <button type="button" onClick={reload}>
            Try again
          </button>
        </Problem>
      )}
      {value !== undefined && children(value)}
      {value === undefined && !error && (
        <p class="empty" role="status">
          Loading…
        </p>
      )}
    </>
  );
}

export function CopyButton({
  text,
  children,
  quiet,
}: {
  text: string;
  children: ComponentChildren;
  quiet?: boolean;
}): VNode {
  const [isCopied, setCopied] = useState(false);
  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(text);
      setCopied(true);
      setTimeout(setCopied, 1500, false);
    } catch {
      // Browsers offer no clipboard over plain HTTP.
      prompt('Copy this:', text);
    }
  }
  return (
    <button type="button" class={quiet ? 'key' : 'primary'} title={`Copy ${text}`} onClick={copy}>
      {isCopied ? 'Copied' : children}
    </button>
  );
}

export function Key({ type, hex }: { type: 'npub' | 'note'; hex: string }): VNode {
  const encoded = encodeKey(type, hex);
  return (
    <CopyButton quiet text={encoded}>
      {shorten(encoded)}
    </CopyButton>
  );
}

export function Time({ at }: { at: number }): VNode {
  return <time title={new Date(at * 1000).toLocaleString()}>{formatRelative(at)}</time>;
}

type Shown = Pick<NostrEvent, 'pubkey' | 'kind' | 'created_at' | 'content'> & Partial<Pick<NostrEvent, 'tags'>>;

export function Note({ event, name }: { event: Shown; name?: string }): VNode {
  const title = event.tags?.find((tag) => tag[0] === 'title')?.[1];
  const isCut = event.content.length > MAX_SHOWN_CHARACTERS;
  return (
    <article class="note">
      <header>
        {name && <bdi class="name">{name.slice(0, 60)}</bdi>}
        <Key type="npub" hex={event.pubkey} />
        {event.kind !== 1 && <span class="tag">kind {event.kind}</span>}
        <Time at={event.created_at} />
      </header>
      {title && <h3 dir="auto">{title.slice(0, 200)}</h3>}
      <p dir="auto">{isCut ? `${event.content.slice(0, MAX_SHOWN_CHARACTERS)}…` : event.content}</p>
    </article>
  );
}
