/** Lists the fields of a value, or of the library's types, each by its dotted path. */
import ts from 'typescript';

export function fieldsOf(name: string, value): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(`${name}[]`, item));
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || value instanceof Map) return [name];
  return Object.entries(value).flatMap(([key, item]) => fieldsOf(`${name}.${key}`, item));
}

/** The public members of each type that a declaration file exports, optional ones included. */
export function declaredMembers(path: string): string[] {
  const options = { lib: ['lib.es5.d.ts'], types: [], strict: true };
  const host = ts.createCompilerHost(options);
  // The types of other packages are slow to read, and are not part of the surface.
  host.fileExists = (name) => !name.includes('node_modules') && ts.sys.fileExists(name);
  const program = ts.createProgram([path], options, host);
  const checker = program.getTypeChecker();
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path)));
  const names = new Map(exported.map((symbol) => [checker.getDeclaredTypeOfSymbol(symbol), symbol.name]));

  function isPublic({ name, declarations: [declaration] = [] }) {
    // The compiler's name for a symbol, such as Symbol.asyncDispose, changes from run to run.
    if (name.startsWith('__')) return false;
    if (!declaration || program.isSourceFileDefaultLibrary(declaration.getSourceFile())) return false;
    return !(ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.Private);
  }

  function membersOf(name: string, type): string[] {
    if (type.isUnion()) return type.types.flatMap((one) => membersOf(name, one));
    if (checker.isArrayType(type)) return innerMembersOf(`${name}[]`, checker.getTypeArguments(type)[0]);
    if (checker.isTupleType(type)) return [];
    return checker
      .getPropertiesOfType(type)
      .filter(isPublic)
      .flatMap((member) => [
        `${name}.${member.name}`,
        ...innerMembersOf(`${name}.${member.name}`, checker.getNonNullableType(checker.getTypeOfSymbol(member))),
      ]);
  }

  /** A type that is exported is listed under its own name only. */
  const innerMembersOf = (name: string, type) => (names.has(type) ? [] : membersOf(name, type));

  return [...names].flatMap(([type, name]) => membersOf(name, type));
}
