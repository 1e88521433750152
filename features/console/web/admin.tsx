import { pages } from 'feature-pages';
import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { currentSession, type Session, SIGNED_OUT, signIn, signOut } from '../../../lib/web/api.ts';
import { boot, root } from '../../../lib/web/boot.ts';
import type { ConsolePage } from '../../../lib/web/console-page.ts';
import { useTask } from '../../../lib/web/hooks.ts';
import { Card, Key, Problem, RelayIcon } from '../../../lib/web/parts.tsx';

const PAGES = pages.toSorted((a, b) => a.position - b.position);

function SetUp(): VNode {
  return (
    <Card title="The console is off">
      <p>
        This relay has no admins yet. Put your public key in its environment or <code>.env</code> file, and restart it:
      </p>
      <pre>ADMIN_PUBKEYS=npub1…</pre>
      <p>Separate several keys with commas. Then come back here, and sign in with a NIP-07 browser extension.</p>
    </Card>
  );
}

function SignIn({ notice, signedIn }: { notice: string; signedIn(session: Session): void }): VNode {
  const task = useTask();
  const { error } = task;
  const advice = error?.includes('ADMIN_PUBKEYS')
    ? '. Switch your extension to an admin key, or add this key and restart the relay.'
    : '';
  return (
    <Card title="Sign in">
      <p>
        Use a NIP-07 browser extension that holds a key from <code>ADMIN_PUBKEYS</code>. It signs once now, for an hour
        of viewing, and once for each change that you make.
      </p>
      <button
        type="button"
        class="primary"
        disabled={task.isBusy}
        onClick={() => task.run(() => signIn().then(signedIn))}
      >
        {task.isBusy ? 'Waiting for your extension…' : 'Sign in with extension'}
      </button>
      <Problem>{error ? error + advice : notice}</Problem>
    </Card>
  );
}

function Console(): VNode {
  const [session, setSession] = useState(boot.hasAdmins ? currentSession() : undefined);
  const [notice, setNotice] = useState('');
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    addEventListener('hashchange', () => setHash(location.hash));
    addEventListener(SIGNED_OUT, (event) => {
      setSession(undefined);
      setNotice((event as CustomEvent<string>).detail);
    });
  }, []);
  const [name, section] = hash.slice(1).split('/');
  const { title: current, view: Page } =
    PAGES.find(({ title }) => title.toLowerCase() === name) ?? (PAGES[0] as ConsolePage);

  return (
    <>
      <header class="bar">
        <a class="brand" href={`${boot.base}/`}>
          <RelayIcon />
          <h1 dir="auto">{boot.name}</h1>
        </a>
        {session && (
          <>
            <nav aria-label="Console">
              {PAGES.map(({ title }) => (
                <a key={title} href={`#${title.toLowerCase()}`} aria-current={title === current ? 'page' : undefined}>
                  {title}
                </a>
              ))}
            </nav>
            <div class="account">
              <Key type="npub" hex={session.pubkey} />
              <button type="button" onClick={() => signOut()}>
                Sign out
              </button>
            </div>
          </>
        )}
      </header>
      <main class={session ? 'stack' : 'stack narrow'}>
        {session ? (
          <Page section={section} />
        ) : boot.hasAdmins ? (
          <SignIn notice={notice} signedIn={setSession} />
        ) : (
          <SetUp />
        )}
      </main>
    </>
  );
}

render(<Console />, root);
