import { fold } from '../fold.ts';
import { compilePattern } from '../pattern.ts';
import { messageOf } from '../policy.ts';
import { type Facts, type Field, fieldOf, type Value } from './fields.ts';
import { ExpressionError, type Token, tokenize } from './tokens.ts';

export type Test = (facts: Facts) => boolean;

const MAX_LENGTH = 20_000;
const MAX_DEPTH = 50;

const ORDERINGS = new Map<string, (left: Value, right: Value) => boolean>([
  ['<', (left, right) => left < right],
  ['<=', (left, right) => left <= right],
  ['>', (left, right) => left > right],
  ['>=', (left, right) => left >= right],
]);
const SEARCHES = new Map<string, (text: string, part: string) => boolean>([
  ['contains', (text, part) => text.includes(part)],
  ['starts_with', (text, part) => text.startsWith(part)],
  ['ends_with', (text, part) => text.endsWith(part)],
]);
const OPERATORS = ['==', '!=', ...ORDERINGS.keys(), ...SEARCHES.keys(), 'matches', 'in', 'not_in', 'exists'];

/** Throws an ExpressionError. NOT binds tightest, then AND, then OR. */
export function parseExpression(source: string): Test {
  if (source.length > MAX_LENGTH) {
    throw new ExpressionError(`an expression may have ${MAX_LENGTH} characters at most`, MAX_LENGTH);
  }
  return new Parser(source).whole();
}

class Parser {
  private readonly tokens: Generator<Token, never>;
  private peeked?: Token;

  constructor(source: string) {
    this.tokens = tokenize(source);
  }

  whole(): Test {
    const test = this.or(0);
    if (this.next.type !== 'end') this.expected('AND, OR or the end');
    return test;
  }

  private or(depth: number): Test {
    const parts = [this.and(depth)];
    while (this.takes('or')) parts.push(this.and(depth));
    return (facts) => parts.some((part) => part(facts));
  }

  private and(depth: number): Test {
    const parts = [this.unary(depth)];
    while (this.takes('and')) parts.push(this.unary(depth));
    return (facts) => parts.every((part) => part(facts));
  }

  private unary(depth: number): Test {
    if (depth > MAX_DEPTH) throw new ExpressionError(`nested more than ${MAX_DEPTH} deep`, this.next.position);
    if (this.takes('not')) {
      const inner = this.unary(depth + 1);
      return (facts) => !inner(facts);
    }
    if (!this.takes('(')) return this.comparison();
    const inner = this.or(depth + 1);
    if (!this.takes(')')) this.expected('AND, OR or )');
    return inner;
  }

  private comparison(): Test {
    if (this.next.type !== 'word') this.expected('a field, NOT or (');
    const name = this.take();
    const field = fieldOf(name);
    const { position } = this.next;
    const operator = OPERATORS.find((known) => this.takes(known)) ?? this.expected(`one of ${OPERATORS.join(' ')}`);
    const [ordering, search] = [ORDERINGS.get(operator), SEARCHES.get(operator)];
    const needs = ordering ? 'number' : search || operator === 'matches' ? 'string' : field.type;
    if (needs !== field.type) {
      throw new ExpressionError(`${operator} needs a ${needs}, and ${name.text} is a ${field.type}`, position);
    }
    if (operator === 'exists') return this.existence(field);
    if (operator === 'in' || operator === 'not_in') return this.membership(field, operator === 'not_in');
    if (operator === 'matches') return this.match(field);
    if (search) {
      const sought = this.string();
      const part = fold(sought.text);
      if (part === '') {
        throw new ExpressionError(
          `${operator} needs visible text; find other characters with matches`,
          sought.position,
        );
      }
      return (facts) => field.values(facts).some((value) => search(fold(value as string), part));
    }
    const other = this.operand(field);
    const holds = ordering ?? ((left: Value, right: Value): boolean => left === right);
    return (facts) => {
      const lefts = field.values(facts);
      const rights = lefts.length > 0 ? other(facts) : [];
      if (rights.length === 0) return false;
      // Two lists of tags go through a set, or an event with many of both would cost their product.
      const set = rights.length > 1 ? new Set(rights) : undefined;
      return lefts.some((left) => (set ? set.has(left) : holds(left, rights[0] as Value))) !== (operator === '!=');
    };
  }

  private existence(field: Field): Test {
    const wanted = this.takes('true') || !this.takes('false');
    return (facts) => (field.exists?.(facts) ?? field.values(facts).length > 0) === wanted;
  }

  private membership(field: Field, negated: boolean): Test {
    if (!this.takes('[')) this.expected('a list in [ ]');
    const members = new Set<Value>();
    while (!this.takes(']')) {
      members.add(this.literal(field));
      if (!this.takes(',') && !this.sees(']')) this.expected(', or ]');
    }
    return (facts) => {
      const values = field.values(facts);
      return values.length > 0 && values.some((value) => members.has(value)) !== negated;
    };
  }

  private match(field: Field): Test {
    const { text, position } = this.string();
    try {
      const pattern = compilePattern(text);
      return (facts) => field.values(facts).some((value) => pattern.test(value as string));
    } catch (error) {
      throw new ExpressionError(messageOf(error), position);
    }
  }

  private operand(field: Field): (facts: Facts) => Value[] {
    if (this.next.type !== 'word') {
      const values = [this.literal(field)];
      return () => values;
    }
    let other: Field | undefined;
    try {
      other = fieldOf(this.next);
    } catch {
      // More likely a string without its quotes than a misspelt field.
    }
    if (other?.type !== field.type) this.expected(`a ${field.type} field or ${describeType(field)}`);
    this.take();
    return other.values;
  }

  private literal(field: Field): Value {
    if (this.next.type !== field.type) this.expected(describeType(field));
    const { text, position } = this.take();
    if (field.type === 'number') return Number(text);
    const value = field.literal ? field.literal.read(text) : text;
    if (value === undefined) throw new ExpressionError(`expected ${field.literal?.expected}`, position);
    return value;
  }

  private string(): Token {
    return this.next.type === 'string' ? this.take() : this.expected('a string in quotes');
  }

  private get next(): Token {
    this.peeked ??= this.tokens.next().value;
    return this.peeked;
  }

  private take(): Token {
    const token = this.next;
    this.peeked = undefined;
    return token;
  }

  private sees(text: string): boolean {
    return this.next.type !== 'string' && this.next.text.toLowerCase() === text;
  }

  private takes(text: string): boolean {
    return this.sees(text) && Boolean(this.take());
  }

  private expected(what: string): never {
    const { type, position } = this.next;
    throw new ExpressionError(`expected ${what}${type === 'end' ? ', but the expression ends' : ''}`, position);
  }
}

function describeType(field: Field): string {
  return field.type === 'number' ? 'a whole number' : 'a string in quotes';
}
