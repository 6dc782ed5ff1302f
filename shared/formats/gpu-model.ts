function words(name: string): string {
  return ` ${name
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, ' ')
    .trim()} `;
}

/** Whole words only, so that "A10" does not match an A100. */
export function isOfModel(gpuName: string, wanted: string): boolean {
  return words(gpuName).includes(words(wanted));
}
