namespace AsyncDb;

/// <summary>A column of a result.</summary>
/// <param name="Name">The name that the database gives it.</param>
/// <param name="DatabaseType">The database's name for its type. On SQLite that is the declared type, and empty for an expression.</param>
public sealed record ResultColumn(string Name, string DatabaseType);
