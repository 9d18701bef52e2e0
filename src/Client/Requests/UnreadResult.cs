namespace AsyncDb.Requests;

/// <summary>Stands for the result of a function whose caller has no use for it. The worker sends null.</summary>
internal abstract class UnreadResult;
