const NOT_ASCII = /[^\0-\x7f]/;

/** Text without the differences that disguise a word: case, styled or full-width letters, invisible characters. */
export function fold(text: string): string {
  if (!NOT_ASCII.test(text)) return text.toLowerCase();
  return text
    .replace(/\p{Default_Ignorable_Code_Point}/gu, '')
    .normalize('NFKC')
    .toLowerCase();
}
