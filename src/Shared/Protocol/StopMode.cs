namespace AsyncDb.Protocol;

/// <summary>What a cancel frame asks for.</summary>
internal enum StopMode : byte
{
    /// <summary>In a frame: drop the request if no session has taken it, and else let it run.</summary>
    None,

    /// <summary>No more rows are wanted: a query stops, a write runs to its end. A request with input gets no more, and is undone.</summary>
    Leave,

    /// <summary>The request should have no effect.</summary>
    Cancel,
}
