namespace AsyncDb.Scopes;

/// <summary>How the closing of a <see cref="SessionGate"/> went.</summary>
/// <param name="CutOff">The scope that was still open. Whoever closed the gate must see to its rollback.</param>
/// <param name="HasDroppedBound">A savepoint, or a rollback to one, was dropped after the close had begun.</param>
internal readonly record struct GateEnd(Claim? CutOff, bool HasDroppedBound);
