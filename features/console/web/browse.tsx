import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import { useLoaded } from '../../../lib/web/hooks.ts';
import { Empty, Note, WhenLoaded } from '../../../lib/web/parts.tsx';
import { query } from './relay-socket.ts';

const SORTS = { '': 'Best match', hot: 'Hot', top: 'Top', rising: 'Rising', controversial: 'Controversial' };
const NOTES_AND_ARTICLES = [1, 30023];
const PAGE_SIZE = 20;

function nameOf(profile: NostrEvent): string | undefined {
  try {
    const { display_name, name } = JSON.parse(profile.content);
    return [display_name, name].find((value) => typeof value === 'string' && value.trim() !== '');
  } catch {
    return undefined;
  }
}

async function find(search: string): Promise<{ event: NostrEvent; name?: string }[]> {
  const events = await query({ kinds: NOTES_AND_ARTICLES, search, limit: PAGE_SIZE });
  const profiles = await query({ kinds: [0], authors: events.map((event) => event.pubkey) });
  const names = new Map(profiles.map((profile) => [profile.pubkey, nameOf(profile)]));
  return events.map((event) => ({ event, name: names.get(event.pubkey) }));
}

/** The search box. Without words it shows what is trending. */
export function Browse(): VNode {
  const [asked, setAsked] = useState({ words: '', sort: '' });
  const { words } = asked;
  const sort = asked.sort || (words ? '' : 'hot');
  const search = [sort && !/\bsort:/.test(words) && `sort:${sort}`, 'nsfw:false', words].filter(Boolean).join(' ');
  const results = useLoaded(() => find(search), search);

  function ask(form: HTMLFormElement | null): void {
    const fields = new FormData(form ?? undefined);
    setAsked({ words: String(fields.get('words')).trim(), sort: String(fields.get('sort')) });
  }

  return (
    <section class="card" aria-label="Browse">
      <form
        class="row"
        onSubmit={(event) => {
          event.preventDefault();
          ask(event.currentTarget);
        }}
      >
        <input
          class="grow"
          type="search"
          name="words"
          aria-label="Search notes"
          placeholder="Search notes and articles"
        />
        <select name="sort" aria-label="Sort by" onChange={(event) => ask(event.currentTarget.form)}>
          {Object.entries(SORTS).map(([value, label]) => (
            <option key={value} value={value}>
              {value === '' && !words ? 'Trending' : label}
            </option>
          ))}
        </select>
        <button type="submit" class="primary">
          Search
        </button>
      </form>
      <h2 aria-live="polite">{words ? `Results for “${words}”` : 'Trending'}</h2>
      <WhenLoaded loaded={results}>
        {(notes) =>
          notes.length > 0 ? (
            notes.map((note) => <Note key={note.event.id} {...note} />)
          ) : (
            <Empty>
              {words || asked.sort
                ? 'Nothing matches. Try fewer words, or another order.'
                : 'No notes yet. Add this relay to your Nostr client, and post the first.'}
            </Empty>
          )
        }
      </WhenLoaded>
    </section>
  );
}
