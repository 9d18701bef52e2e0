namespace AsyncDb.Sql;

/// <summary>The arguments that a request brought. Where a sign is an operator too, they decide what it means.</summary>
internal enum ArgumentStyle
{
    None,
    Positional,
    Named,

    /// <summary>Of an ADO.NET command on SQLite, where <c>@p</c> and <c>$p</c> are two parameters. The arguments are in the order of the slots.</summary>
    Prefixed,
}
