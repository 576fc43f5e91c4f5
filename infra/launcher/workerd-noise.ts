const NOISE = [
  /^\s*$/,
  // A C++ exception is followed by raw addresses, which mean nothing without workerd's symbols.
  /^stack:( \S*[0-9a-f]+)*\s*$/,
  /\bdisconnected: /,
];

/** workerd logs a client that hangs up as an error. For an inference API it is routine. */
export function isHangUpNoise(line: string): boolean {
  return NOISE.some((pattern) => pattern.test(line));
}
