namespace AsyncDb.Protocol;

/// <summary>What ends with a frame of rows.</summary>
internal enum ChunkEnd : byte
{
    /// <summary>More rows of the same statement follow.</summary>
    Nothing,

    /// <summary>The statement has ended and the request goes on.</summary>
    Statement,

    Request,
}
