namespace AsyncDb.Worker.Drivers;

internal enum TransactionState
{
    /// <summary>Each statement commits by itself.</summary>
    None,

    Open,

    /// <summary>Open, but only a rollback can run.</summary>
    Failed,
}
