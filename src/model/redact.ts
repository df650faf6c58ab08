/** Hides the password of any connection URL or connection string inside `text`. */
export function redact(text: string): string {
  return (
    text
      // Up to the last "@", because people leave "@", "/" and spaces in passwords unescaped.
      .replace(/(^|\/\/)([^/:@\s]*):(?!\/\/).*@/s, "$1$2:***@")
      // NATS takes a token where a user's name would stand.
      .replace(/(natss?:\/\/)[^:]*@/s, "$1***@")
      .replace(/((?:password|pwd)\s*=\s*)('[^']*'|[^&\s]*)/gi, "$1***")
  );
}
