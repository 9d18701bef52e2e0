namespace AsyncDb.Protocol;

[Flags]
internal enum RequestOptions : byte
{
    None = 0,

    /// <summary>Rows are sent only as far as the client's credit reaches.</summary>
    Stream = 1,

    Idempotent = 2,

    /// <summary>Each statement of a script stands alone, as if it were a request of its own.</summary>
    SeparateStatements = 4,

    /// <summary>Arguments that no placeholder takes are no error.</summary>
    AllowUnusedArguments = 8,

    /// <summary>It has a token or a timeout, so it must not be sent to a server before its turn unless that is harmless.</summary>
    Cancellable = 16,
}
