const NOISE = [
  /^\s*$/,
  // A C++ exception is followed by raw addresses, which mean nothing without workerd's symbols.
  /^stack:( \S*[0-9a-f]+)*\s*$/,
  /^workerd\/.*\bdisconnected: /,
];

/** workerd can log a closed connection as an uncaught exception. For an inference API a hang-up is routine. */
export function isHangUpNoise(line: string): boolean {
  return NOISE.some((pattern) => pattern.test(line));
}
