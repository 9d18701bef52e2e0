namespace AsyncDb.Protocol;

/// <summary>The first value of every frame. docs/protocol.md gives the values that follow it.</summary>
internal enum FrameType : byte
{
    // From the client, acted on as soon as they are read.
    ClientHello = 1,
    Cancel,
    Credit,
    Input,
    Serve,
    Abort,

    // From either side.
    Part,

    // From the client, run in order.
    Connect = 16,
    Exec,
    ExecMany,
    CopyIn,
    CopyOut,
    GetAttribute,
    SetAttribute,
    GetStatementAttribute,
    Begin,
    Commit,
    Rollback,
    DriverFunction,
    AppFunction,
    CreateFunction,
    ExecBatch,
    TransactionFunction,
    Ping,
    Reset,
    Listen,
    Close,

    // From the worker.
    WorkerHello = 64,
    Rows,
    Value,
    Error,
    Dropped,
    CancelDeferred,
    NeedInput,
    Horizon,
    Event,
    Log,
    Notification,
    Taken,
    CutOff,
    Ended,
}
