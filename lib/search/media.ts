// Whether an event shows pictures, video or audio.
import type { NostrEvent } from '../nostr/event.ts';
import { Kind } from '../nostr/kinds.ts';

/** A video is media too, so of an event's files the highest counts. */
export const Media = { None: 0, Other: 1, Video: 2 } as const;
export type Media = (typeof Media)[keyof typeof Media];

const VIDEO_KINDS = new Set([21, 22, 34235, 34236]);
/** Pictures and voice messages. */
const OTHER_KINDS = new Set([20, 1222, 1244]);

const LINK = /https?:\/\/[^\s?#]+/gi;
const MAX_LINK_LENGTH = 500;
const fileWith = (endings: string): RegExp => new RegExp(`//[^/]+/.*\\.(?:${endings})(?![\\w/-]|\\.\\w)`, 'i');
const VIDEO_FILE = fileWith('mp4|m4v|mov|webm|m3u8');
const OTHER_FILE = fileWith('jpe?g|png|gif|webp|avif|heic|svg|mp3|m4a|ogg|opus|wav|flac');

function linkedIn(text: string): Media {
  if (!text.includes('://')) return Media.None;
  const links = text.match(LINK)?.filter((link) => link.length <= MAX_LINK_LENGTH) ?? [];
  if (links.some((link) => VIDEO_FILE.test(link))) return Media.Video;
  return links.some((link) => OTHER_FILE.test(link)) ? Media.Other : Media.None;
}

function ofType(type: string): Media {
  if (/^video\//i.test(type)) return Media.Video;
  return /^(?:image|audio)\//i.test(type) ? Media.Other : Media.None;
}

function ofTag(tag: readonly string[]): Media {
  if (tag[0] === 'm') return ofType(tag[1] ?? '');
  if (tag[0] !== 'imeta') return Media.None;
  const type = tag.find((field) => field.startsWith('m '));
  if (type !== undefined) return ofType(type.slice(2));
  return linkedIn(tag.find((field) => field.startsWith('url ')) ?? '') || Media.Other;
}

/** By the event's kind, its `imeta` and `m` tags, and the links in `texts`. */
export function mediaOf(event: NostrEvent, texts: readonly string[]): Media {
  if (VIDEO_KINDS.has(event.kind)) return Media.Video;
  let media: number = OTHER_KINDS.has(event.kind) ? Media.Other : Media.None;
  for (const tag of event.tags) media = Math.max(media, ofTag(tag));
  if (event.kind !== Kind.Profile) for (const text of texts) media = Math.max(media, linkedIn(text));
  return media as Media;
}
