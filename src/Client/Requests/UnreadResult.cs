namespace AsyncDb.Requests;

/// <summary>Stands for the result of a function whose caller has no use for it.</summary>
internal readonly struct UnreadResult;
