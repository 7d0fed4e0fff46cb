<!--
  Nav2's NavigateToPose, with FollowPath served by msnmpc, for a car that cannot spin.
  This is the tree for Humble, Jazzy and Kilted. The one for Lyrical is in lyrical/.
-->
<root BTCPP_format="4" main_tree_to_execute="MsnmpcToPose">
  <BehaviorTree ID="MsnmpcToPose">
    <RecoveryNode name="Navigate" number_of_retries="6">
      <PipelineSequence name="PlanAndDrive">
        <!-- This plans at the start, for a new goal, and after each recovery. -->
        <GoalUpdatedController>
          <RecoveryNode name="Plan" number_of_retries="1">
            <ComputePathToPose goal="{goal}" path="{path}" planner_id="GridBased"/>
            <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
          </RecoveryNode>
        </GoalUpdatedController>
        <!-- A valid path is kept: close to a goal, a car's new plan is often a whole loop. -->
        <RateController hz="2.0">
          <Fallback name="KeepOrReplan">
            <IsPathValid path="{path}" server_timeout="1000"/>
            <RecoveryNode name="Replan" number_of_retries="1">
              <ComputePathToPose goal="{goal}" path="{path}" planner_id="GridBased"/>
              <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
            </RecoveryNode>
          </Fallback>
        </RateController>
        <!-- Nav2 would wait 20 ms for a goal to be accepted, which is too short for Python. -->
        <FollowPath path="{path}" server_name="msnmpc/follow_path" server_timeout="1000"/>
      </PipelineSequence>
      <ReactiveFallback name="Recover">
        <GoalUpdated/>
        <RoundRobin name="OneRecoveryEachTime">
          <Sequence name="ForgetObstacles">
            <ClearEntireCostmap service_name="local_costmap/clear_entirely_local_costmap"/>
            <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
          </Sequence>
          <Wait wait_duration="3"/>
          <BackUp backup_dist="0.5" backup_speed="0.2"/>
        </RoundRobin>
      </ReactiveFallback>
    </RecoveryNode>
  </BehaviorTree>
</root>
