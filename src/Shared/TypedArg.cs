namespace AsyncDb;

/// <summary>An argument with the database type to bind it as.</summary>
/// <param name="Value">The value.</param>
/// <param name="DatabaseType">A PostgreSQL type name such as <c>jsonb</c>; on SQLite <c>integer</c>, <c>real</c>, <c>text</c> or <c>blob</c>.</param>
public sealed record TypedArg(object? Value, string DatabaseType);
