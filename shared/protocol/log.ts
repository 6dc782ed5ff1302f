/** The byte of a job's output at which an answer starts. */
export const LOG_OFFSET_HEADER = 'wattline-log-offset';
/** `true` if the job has ended, so that no more output follows the answer. */
export const LOG_COMPLETE_HEADER = 'wattline-log-complete';
