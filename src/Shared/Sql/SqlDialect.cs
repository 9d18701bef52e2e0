namespace AsyncDb.Sql;

/// <summary>Whose rules for quotes, comments and placeholders a text follows.</summary>
internal enum SqlDialect
{
    Sqlite,

    Postgres,

    /// <summary>An ADO.NET provider that is not known: standard SQL, with placeholders turned into <c>@p1</c>, <c>@p2</c> and so on.</summary>
    Generic,

    /// <summary>MySQL and MariaDB, with placeholders as in <see cref="Generic"/>.</summary>
    MySql,
}
