// Search and ranking in the plainest terms, for lowercase ASCII notes. It shares no code with lib/search.

export function editDistance(a, b) {
  const rows = Array.from({ length: a.length + 1 }, (_, i) => Array.from({ length: b.length + 1 }, (_, j) => i + j));
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      rows[i][j] = Math.min(
        rows[i - 1][j] + 1,
        rows[i][j - 1] + 1,
        rows[i - 1][j - 1] + Number(a[i - 1] !== b[j - 1]),
        swapped ? rows[i - 2][j - 2] + 1 : Number.POSITIVE_INFINITY,
      );
    }
  }
  return rows[a.length][b.length];
}

const distances = {};

function isNear(word, other) {
  distances[`${word} ${other}`] ??= editDistance(word, other);
  return distances[`${word} ${other}`] <= (word.length >= 5 ? 1 : 0);
}

const textOf = (event) => (event.kind === 1 && event.content ? event.content.split(' ') : []);
const hasRun = (text, run) => ` ${text.join(' ')} `.includes(` ${run.join(' ')} `);

function matches(event, { words, phrase, excluded, autocomplete }, filter, known) {
  const text = textOf(event);
  const isStart = (word, other) => autocomplete && word === words.at(-1) && other.startsWith(word);
  const stands = (word, other) => word === other || isStart(word, other) || (!known.has(word) && isNear(word, other));
  return (
    words.every((word) => text.some((other) => stands(word, other))) &&
    (phrase.length === 0 || hasRun(text, phrase)) &&
    !excluded.some((word) => text.includes(word)) &&
    (filter.authors?.includes(event.pubkey) ?? true) &&
    (filter.kinds?.includes(event.kind) ?? true) &&
    event.created_at >= (filter.since ?? 0) &&
    event.created_at <= (filter.until ?? Number.POSITIVE_INFINITY)
  );
}

function relevanceOf(event, { words, phrase }) {
  const text = textOf(event);
  const isRepeated = (word) => word.length >= 4 && text.indexOf(word) !== text.lastIndexOf(word);
  if ([...words, ...phrase].every((word) => (text.length <= 4 ? text.includes(word) : isRepeated(word)))) return 3;
  if (words.length > 1 && hasRun(text, words)) return 2;
  return words.every((word) => text.includes(word)) ? 1 : 0;
}

function sortScoreOf(event, sort, events, now) {
  const referrers = events.filter(
    (other) => other.kind !== 5 && other.pubkey !== event.pubkey && other.tags.some((tag) => tag[1] === event.id),
  );
  const keysOf = (list) => new Set(list.map((other) => other.pubkey)).size;
  const hours = (now - event.created_at) / 3600;
  if (sort === 'top') return keysOf(referrers);
  if (sort === 'hot') return keysOf(referrers) * 0.5 ** (hours / 24);
  if (sort === 'rising') return hours <= 48 ? keysOf(referrers) / Math.max(hours, 0.1) : undefined;
  const reactions = referrers.filter((other) => other.kind === 7);
  const down = keysOf(reactions.filter((other) => other.content === '-'));
  const up = keysOf(reactions) - down;
  return Math.min(up, down) * Math.sqrt(up + down) || undefined;
}

export function searchStringOf({ words, phrase, excluded, sort, distinct, autocomplete }) {
  const terms = [
    autocomplete && 'autocomplete:true',
    ...words,
    phrase.length > 0 && `"${phrase.join(' ')}"`,
    ...excluded.map((word) => `-${word}`),
  ];
  return [...terms, sort && `sort:${sort}`, distinct && 'distinct:author', 'include:spam'].filter(Boolean).join(' ');
}

export function answerOf(events, query, filter, now) {
  const known = new Set(events.flatMap(textOf));
  const matching = events.filter((event) => matches(event, query, filter, known));
  const scoreOf = (event) => {
    if (query.sort === 'relevance') return relevanceOf(event, query);
    return query.sort ? sortScoreOf(event, query.sort, events, now) : 0;
  };
  const ranked = matching
    .map((event) => ({
      ...event,
      score: scoreOf(event),
      isExact: matches(event, query, filter, new Set(query.words)),
    }))
    .filter(({ score }) => score !== undefined)
    .map((event) => ({ ...event, score: Number(event.score.toPrecision(12)) }))
    .sort((a, b) => b.isExact - a.isExact || b.score - a.score || b.created_at - a.created_at || (a.id < b.id ? -1 : 1))
    .filter((event, index, all) => !query.distinct || all.findIndex(({ pubkey }) => pubkey === event.pubkey) === index);
  return {
    ids: ranked.slice(0, filter.limit).map(({ id }) => id),
    count: query.distinct ? new Set(matching.map(({ pubkey }) => pubkey)).size : matching.length,
  };
}
