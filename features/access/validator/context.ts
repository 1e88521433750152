import type { ValidatorContext } from '../../../lib/service/validator-feature.ts';
import type { Replica } from '../replica.ts';
import type { Rules } from '../rules.ts';
import type { AuditLog } from './audit-log.ts';
import type { Editor } from './editor.ts';

/** What every part of a validator's access control works with. */
export interface AccessContext extends ValidatorContext {
  replica: Replica;
  rules: Rules;
  editor: Editor;
  audit: AuditLog;
}
