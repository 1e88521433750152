// A cheap guess at a text's language: by script, and for the Latin script by its most common short words.
import type { NostrEvent } from '../nostr/event.ts';
import { wordsOf } from './words.ts';

/** Spelled as `wordsOf` spells them. A word may count for several languages. */
const COMMON_WORDS: Record<string, string> = {
  en: 'the and is are was of to in that this it you for with have not be my we they what but just on at your will from can i a do so me all an as no about how if or has',
  es: 'el la los las de que y en un una es por con para no se del al lo como pero mas muy esta este hay yo mi su hoy todo todos son buenos dias hola gracias a me',
  pt: 'o a os as de que e em um uma nao com para por do da dos das no na se mais muito voce eu isso esta mas como meu hoje bom dia sao tem foi ao todos',
  fr: 'le la les de des du et est un une que qui pas pour dans ce il je vous nous sur avec au en ne mais tres sont cette tout mon suis a on',
  de: 'der die das und ist nicht ich ein eine zu den mit von auf fur es sich auch dem wir sie aber wie noch sind heute sehr guten im in was so hat',
  it: 'il la le di che e un una non per con del della sono gli si ma come piu anche questo ho io molto oggi nel alla tutti in a i lo',
  nl: 'de het een en van is dat niet ik je op te met voor zijn maar ook er wat naar heb dit nog wel deze in we',
  sv: 'och att det ar som en pa jag inte med har av till den ett om vi men ska idag mycket i for',
  pl: 'nie sie jest ze na to w z jak ale co tak czy jestem tylko juz dla przez bardzo dzien oraz i do',
  cs: 'je se na ze to v jak ale co tak jsem jsou pro nebo jako uz neni ktery dnes velmi take a',
  tr: 'bir ve bu icin cok ile ama ben gibi daha ne var yok degil olan kadar bugun her da de',
  id: 'yang dan di ini itu dengan untuk tidak saya ada dari akan aku kita bisa juga sudah ke hari pagi',
  vi: 'va cua la khong co toi nhung duoc mot nguoi nay trong cho voi cac rat hom ban',
  fi: 'ja on ei etta se oli mutta kun niin mina ovat myos tama olen kuin tanaan',
};
const LANGUAGES = Object.keys(COMMON_WORDS);
const LONGEST_COMMON_WORD = 7;
/** Anything longer is a key or an id. */
const LONGEST_WORD = 24;
const LAST_DIGIT = 0x39;
const WORDS_EXAMINED = 40;
const ENOUGH_COMMON_WORDS = 8;
/** A run of ASCII that holds a link, a host name, a mail address or a mention. Its words are in no language. */
const ADDRESS = /(?<![!-~])[!-~]*?(?::\/\/|@\w|[a-z0-9]\.[a-z]{2})[!-~]*/gi;
/** Far quicker than `ADDRESS` on a text that has none. */
const SIGN_OF_ADDRESS = /:\/\/|@\w|\.[a-z]{2}/i;
/** How much of a text is looked at, and how much of that is enough for `WORDS_EXAMINED`. */
const CHARACTERS = { withAddresses: 2000, without: 400 };

const languagesByWord = new Map<string, number[]>();
for (const [index, words] of Object.values(COMMON_WORDS).entries()) {
  for (const word of words.split(' ')) languagesByWord.set(word, [...(languagesByWord.get(word) ?? []), index]);
}

/** First and last code unit, and the language that the script is taken for. In rising order. */
const SCRIPTS: readonly (readonly [number, number, string])[] = [
  [0x370, 0x3ff, 'el'],
  [0x400, 0x52f, 'ru'],
  [0x530, 0x58f, 'hy'],
  [0x590, 0x5ff, 'he'],
  [0x600, 0x6ff, 'ar'],
  [0x900, 0x97f, 'hi'],
  [0x980, 0x9ff, 'bn'],
  [0xb80, 0xbff, 'ta'],
  [0xe00, 0xe7f, 'th'],
  [0xe80, 0xeff, 'lo'],
  [0x1000, 0x109f, 'my'],
  [0x10a0, 0x10ff, 'ka'],
  [0x1780, 0x17ff, 'km'],
  [0x3040, 0x30ff, 'zh'],
  [0x3400, 0x9fff, 'zh'],
  [0xac00, 0xd7af, 'ko'],
];

/** Letters that tell apart the languages of one script. The first that occurs decides. */
const TELLTALES: Record<string, readonly (readonly [RegExp, string])[]> = {
  zh: [[/[\u3041-\u3096\u30a1-\u30fa]/, 'ja']],
  ru: [
    [/ў/i, 'be'],
    [/[іїєґ]/i, 'uk'],
    [/[ђћџљњј]/i, 'sr'],
  ],
  ar: [
    [/[ٹڈڑںے]/, 'ur'],
    [/[پچژگکی]/, 'fa'],
  ],
};

function languageOfScript(code: number): string | undefined {
  for (let place = SCRIPTS.length - 1; place >= 0; place--) {
    const script = SCRIPTS[place] as (typeof SCRIPTS)[number];
    if (code >= script[0]) return code <= script[1] ? script[2] : undefined;
  }
  return undefined;
}

/** An ISO 639-1 code from the start of a language tag, such as `pt` from `pt-BR`. */
export function languageCodeOf(tag: string): string | undefined {
  return /^([a-z]{2})(?:[-_][a-z0-9-]+)?$/i.exec(tag)?.[1]?.toLowerCase();
}

/** The languages that the event's NIP-32 labels give it. A kind 1985's labels describe other events. */
export function labelledLanguagesOf(event: NostrEvent): string[] {
  const codes: string[] = [];
  if (event.kind === 1985) return codes;
  for (const tag of event.tags) {
    if (tag[0] !== 'l' || tag[2]?.toUpperCase() !== 'ISO-639-1') continue;
    const code = languageCodeOf(tag[1] ?? '');
    if (code && !codes.includes(code)) codes.push(code);
  }
  return codes;
}

/** Undefined where the text gives too little to go on. A caller that has the text's `wordsOf` can pass them. */
export function detectLanguage(text: string, words?: readonly string[]): string | undefined {
  const opening = text.slice(0, CHARACTERS.withAddresses);
  const sign = opening.search(SIGN_OF_ADDRESS);
  if (words && sign < 0) return guess(opening, words);
  const start = startOfRun(opening, sign);
  const rest = opening.slice(start).replace(ADDRESS, '');
  const prose = opening.slice(0, start) + rest;
  if (!words || opening !== text || rest.trim() !== '')
    return guess(prose, wordsOf(prose.slice(0, CHARACTERS.without)));
  // Most addresses end their note, and then it need not be split again.
  return guess(prose, words.slice(0, Math.max(0, words.length - wordsOf(text.slice(start)).length)));
}

/** Where the run of ASCII without spaces begins that reaches `place`. */
function startOfRun(text: string, place: number): number {
  let start = Math.max(place, 0);
  while (text.charCodeAt(start - 1) > 0x20 && text.charCodeAt(start - 1) < 0x7f) start--;
  return start;
}

/** By place in `LANGUAGES`. Every guess uses this one array. */
const votes = new Uint8Array(LANGUAGES.length);

function guess(text: string, words: readonly string[]): string | undefined {
  votes.fill(0);
  let commonWords = 0;
  let script: string | undefined;
  let scriptLead = 0;
  let scriptWords = 0;
  /** A word of another script adds two, a character of Chinese or Japanese one, and a Latin word takes one away. */
  let scriptWeight = 0;
  const examined = Math.min(words.length, WORDS_EXAMINED);
  for (let index = 0; index < examined && commonWords < ENOUGH_COMMON_WORDS; index++) {
    const word = words[index] as string;
    const code = word.charCodeAt(0);
    if (code >= 0x370) {
      const language = languageOfScript(code);
      if (!language) continue;
      // A running majority vote among scripts.
      if (scriptLead === 0) script = language;
      scriptLead += script === language ? 1 : -1;
      scriptWords++;
      scriptWeight += language === 'zh' ? 1 : 2;
    } else if (word.length <= LONGEST_WORD) {
      if (code > LAST_DIGIT) scriptWeight--;
      const languages = word.length <= LONGEST_COMMON_WORD && languagesByWord.get(word);
      if (!languages) continue;
      commonWords++;
      for (const language of languages) votes[language] = (votes[language] as number) + 1;
    }
  }
  if (script && scriptWords > commonWords * 2 && scriptWeight >= commonWords * 2) {
    return TELLTALES[script]?.find(([letters]) => letters.test(text))?.[1] ?? script;
  }
  let most = 0;
  for (const count of votes) most = Math.max(most, count);
  const winner = votes.indexOf(most);
  if (votes.lastIndexOf(most) !== winner) return undefined;
  // One word decides only for English: other languages' short words, such as "hat" and "van", are English too.
  return most >= 2 || LANGUAGES[winner] === 'en' ? LANGUAGES[winner] : undefined;
}
