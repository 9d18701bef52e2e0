namespace AsyncDb.Tests.Oracles;

/// <summary>How much an oracle has compared.</summary>
internal sealed class Tally
{
    private int _rounds;
    private int _stopped;
    private int _failed;
    private int _unknown;

    public int Requests { get; private set; }

    public void AddRound(IReadOnlyCollection<Answer> answers)
    {
        _rounds++;
        Requests += answers.Count;
        _stopped += answers.Count(answer => answer.IsStopped);
        _failed += answers.Count(answer => answer.ClaimsNoTrace && !answer.IsStopped);
        _unknown += answers.Count(answer => answer.Outcome == Outcome.Unknown);
    }

    public override string ToString() =>
        $"compared {_rounds} rounds and {Requests} requests; {_failed} failed, {_stopped} were stopped, {_unknown} ended as Unknown.";
}
