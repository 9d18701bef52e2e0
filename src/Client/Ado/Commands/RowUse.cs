namespace AsyncDb.Ado.Commands;

/// <summary>How much of a command's rows its caller reads.</summary>
internal enum RowUse
{
    /// <summary>All, at its own pace.</summary>
    Reader,

    /// <summary>The first at most.</summary>
    FirstRow,

    /// <summary>All, later.</summary>
    Buffer,
}
