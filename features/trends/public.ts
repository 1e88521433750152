// What other features may use of trends.
export { TRENDS_TIME_LIMIT } from './validator.ts';
