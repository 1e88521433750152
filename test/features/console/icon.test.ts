import { expect, onTestFinished, test, vi } from 'vitest';
import { iconFetcher } from '../../../features/console/icon.ts';
import { serve } from '../policy/support.ts';

test('an icon that could not be fetched is tried again soon, and one that could is kept', async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const answers = [
    [500, ''],
    [200, 'picture', { 'content-type': 'image/png' }],
  ];
  const { url, requests } = await serve(() => answers.shift());
  const fetchIcon = iconFetcher();
  const statuses = [];
  for (const seconds of [0, 5, 10, 60]) {
    vi.advanceTimersByTime(seconds * 1000);
    statuses.push((await fetchIcon(url)).status);
  }
  expect([statuses, requests.length]).toEqual([[404, 404, 200, 200], 2]);
});
