namespace AsyncDb.Requests;

/// <summary>Something that an async flow has under way.</summary>
internal interface IFlowMark
{
    bool IsOver { get; }
}

/// <summary>
/// What an async flow has under way, as an immutable list. A mark stays with the caller only if no async method lies between
/// the caller and <see cref="Add"/>.
/// </summary>
internal sealed class FlowMarks
{
    // A flow that begins thousands of scopes without awaiting them must not pay for each of them again and again.
    private const int MaxLength = 16;

    private static readonly AsyncLocal<FlowMarks?> OfFlow = new();

    private FlowMarks(IFlowMark mark, FlowMarks? rest) => (Mark, Rest) = (mark, rest);

    public static FlowMarks? Current => OfFlow.Value;

    public IFlowMark Mark { get; }

    public FlowMarks? Rest { get; }

    public static void Add(IFlowMark mark, IFlowMark? instead = null) => OfFlow.Value = new FlowMarks(mark, Keep(Length(Current) < MaxLength ? Current : Current!.Rest, instead));

    private static FlowMarks? Keep(FlowMarks? marks, IFlowMark? except)
    {
        if (marks is null)
        {
            return null;
        }

        var rest = Keep(marks.Rest, except);
        return marks.Mark.IsOver || marks.Mark == except ? rest : rest == marks.Rest ? marks : new FlowMarks(marks.Mark, rest);
    }

    private static int Length(FlowMarks? marks) => marks is null ? 0 : 1 + Length(marks.Rest);
}
