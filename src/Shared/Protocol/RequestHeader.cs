namespace AsyncDb.Protocol;

/// <summary>The first values of a request's frame.</summary>
internal readonly record struct RequestHeader(FrameType Type, long Id, int Session, long OldestUnanswered, RequestOptions Options);
