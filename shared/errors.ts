/** A fault that the user can act on. Its message names the thing, the cause and the next step. Exit 1. */
export class Failure extends Error {
  readonly exitCode: number = 1;
}

/** Bad usage or bad input. Exit 2. */
export class InputError extends Failure {
  override readonly exitCode: number = 2;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system or library error, such as ENOENT. */
export function codeOf(error: unknown): string | null {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : null;
}
