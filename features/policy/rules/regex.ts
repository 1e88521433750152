import { compilePattern } from '../pattern.ts';
import { definePolicy, messageOf, reject } from '../policy.ts';
import { readingsOf } from '../readings.ts';
import { filledList, text } from '../values.ts';
import { listed } from '../wording.ts';

const pattern = text.superRefine((source, context) => {
  try {
    compilePattern(source);
    if (/^\/.+\/[gimsu]*$/s.test(source))
      context.addIssue('write the pattern without slashes, as in (?i)spam, or escape the first: \\/');
  } catch (error) {
    context.addIssue(messageOf(error));
  }
});

export const regex = definePolicy({
  options: filledList(pattern),
  describe: (sources) => `content that matches ${listed(sources.map((source) => `/${source}/`))}`,
  create(sources) {
    const patterns = sources.map(compilePattern);
    return {
      judge: ({ content }) =>
        readingsOf(content).some((reading) => patterns.some((one) => one.test(reading)))
          ? reject('the content matches a banned pattern')
          : 'accept',
    };
  },
});
