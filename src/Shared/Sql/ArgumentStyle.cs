namespace AsyncDb.Sql;

/// <summary>The arguments that a request brought. Where a sign is an operator too, they decide what it means.</summary>
internal enum ArgumentStyle
{
    None,
    Positional,
    Named,
}
