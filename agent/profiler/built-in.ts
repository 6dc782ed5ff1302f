export const BUILT_IN_KERNELS: readonly string[] = ['compute', 'memory', 'mixed'];
