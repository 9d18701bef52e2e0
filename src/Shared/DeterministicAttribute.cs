namespace AsyncDb;

/// <summary>
/// Marks a SQL function whose result depends only on its arguments, and that has no side effects. SQLite then allows it in indexes and
/// generated columns, and statements that call it may share a batch, unless it takes a <see cref="WorkerContext"/>.
/// </summary>
/// <remarks>
/// It may be called more or less often than the SQL suggests. A call cannot be interrupted, so the writes that share a commit with it
/// wait until it returns. If its result ever changes, the indexes on it have to be rebuilt with <c>reindex</c>.
/// </remarks>
[AttributeUsage(AttributeTargets.Method, Inherited = false)]
public sealed class DeterministicAttribute : Attribute;
