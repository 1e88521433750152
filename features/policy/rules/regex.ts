import { compilePattern } from '../pattern.ts';
import { definePolicy, messageOf, reject } from '../policy.ts';
import { readingsOf } from '../readings.ts';
import { filledList, text } from '../values.ts';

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
