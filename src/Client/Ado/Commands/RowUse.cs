namespace AsyncDb.Ado.Commands;

/// <summary>How much of a command's rows its caller reads.</summary>
internal enum RowUse
{
    /// <summary>All, at its own pace.</summary>
    Reader,

    /// <summary>As <see cref="Reader"/>, for a caller such as Dapper that asks for sequential access. Its reads are worth batching.</summary>
    Mapper,

    /// <summary>The first at most.</summary>
    FirstRow,

    /// <summary>All, later.</summary>
    Buffer,
}
