namespace AsyncDb.Worker.Sql;

/// <summary>Whose rules for quotes, comments and placeholders a text follows.</summary>
internal enum SqlDialect
{
    Sqlite,

    Postgres,

    /// <summary>Another ADO.NET provider: read as MySQL would, with placeholders turned into <c>@p1</c>, <c>@p2</c> and so on.</summary>
    Generic,
}
